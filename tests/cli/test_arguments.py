"""What the command line tells someone who does not know its arguments yet."""

import pytest


@pytest.fixture
def small(tmp_path):
    (tmp_path / "t.csv").write_text("v,day,name\n1,2024-01-01,x\n5,2024-01-02,y\n")
    return tmp_path / "t.csv"


def test_without_a_column_the_columns_are_listed(either, small):
    assert "v (integer), day (date), name (text)" in either("test", small).error
    assert "did you mean 'name'" in either("test", small, "-k", 1, "-c", "nmae").error


@pytest.mark.parametrize("name", ["test", "select", "compare", "profile", "drift", "run", "doctor", "plan", "generate"])
def test_help_opens_with_examples(command, capsys, name):
    with pytest.raises(SystemExit):
        command(name, "--help")
    assert capsys.readouterr().out.splitlines()[1].startswith(f"  histtest {name} ")
