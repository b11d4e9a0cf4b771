"""The parts of the page, each built from a results folder into plain blocks."""
