"""The interfaces that models implement, and the parts that many of them share."""
