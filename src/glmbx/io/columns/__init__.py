"""The values of a user's columns, in any type that Arrow has."""
