"""Keeps finished work in a folder, so that an interrupted run can resume."""
