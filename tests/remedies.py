"""Take a remedy from a message as a user would, by copying it."""

import re
import shlex


def flags(message):
    """The first options in brackets that need nothing filled in."""
    found = re.findall(r"=\S.*? \((--(?:'[^']*'|[^)'])*)\)", message)
    return shlex.split(found[0])


def keywords(message):
    """The same remedy, as it is written for Python."""
    return eval(
        f"dict({re.search(r'(?:pass|with|them:) ([a-z_]+=[^ ].*?) [(]--', str(message))[1]})"
    )
