"""The version that results and fits are stamped with."""

from importlib.metadata import version

VERSION = version("tailcap")
