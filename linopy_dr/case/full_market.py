"""The optional tables, columns and settings of New Zealand's full market."""

from linopy_dr.case.schema import Column, Table

TABLES: list[Table] = []
COLUMNS: dict[str, list[Column]] = {}  # further columns of the core tables, by table name
SETTINGS: list[Column] = []
