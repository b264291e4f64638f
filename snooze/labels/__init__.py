"""The Challenge's label files, and its rule from stages and events to Labels."""
