"""Scenario files, in the layouts that generators and histories have."""
