"""The package's version. It has its own module, since `__init__.py` imports from the top layers."""

__version__ = "0.1.0"
