# TRANSITIONAL
# ruff: noqa

