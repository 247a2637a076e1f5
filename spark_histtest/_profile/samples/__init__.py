"""Turns an engine's sample of a table's rows into a summary of each column and group.

`profile`, `drift` and `monitor` all start here. Read the folder in this order:

1. `whole_table`: what an engine provides. `selection`: which columns the user asked about.
2. `column_records`, `reading` and `text_columns`: type inference and parsing of a sampled column.
3. `summarise` and `sketching`: the summary of each group. `all_rows` adds what is known of the whole table.
4. `format_losses` and `common_type`: making two summaries comparable, if their tables differ in format or in type.
"""
