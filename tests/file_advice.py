"""Follow a reader's advice as a user would: by typing the settings that its refusal gives."""

import re
import shlex

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from cdcjax import SettingsError

_SETTING = re.compile(r"'{0}\.[\w.]+=[^']*'|{0}\.[\w.]+=\w+".format("(?:economy|study|members|mortality)"))


def refusal(read, *arguments, **options):
    with pytest.raises(SettingsError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def advised(message):
    """Each setting of a message in turn, as keyword arguments, after the shell and the command have parsed it."""
    found = []
    for text in _SETTING.findall(message):
        override = OverridesParser.create().parse_override(*shlex.split(text))
        _, key, *inner = override.key_or_group.split(".")
        found.append({key: {inner[0]: override.value()} if inner else override.value()})
    return found


def offered(message):
    """The choices in a message's first list of them."""
    return re.search(r"one of: (.*?)\)", message)[1].split("; ")
