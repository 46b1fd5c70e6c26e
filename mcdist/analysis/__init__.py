"""Tables that summarise a study."""
