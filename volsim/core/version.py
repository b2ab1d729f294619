"""The release number, recorded in every file that volsim writes."""

__version__ = "0.2.0"
