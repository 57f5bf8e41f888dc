"""The user's model as the methods and reports see it, whatever its kind. Private."""
