"""Agents, coordination rules, and their exchange in one process or over MPI."""
