"""What a run hands back: the typed records, their JSON, their text and their pages."""
