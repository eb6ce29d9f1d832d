"""How good a partition is, by its ties and by its members' attributes."""
