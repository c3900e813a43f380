"""How a config names what is outside it: addresses, entities, and the variables that hold secrets."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

from dtu_pyomo.config.section import Text
from dtu_pyomo.core.errors import quoted


def _address(text: str) -> str:
    """A fault never repeats the address, which may have a key in it."""
    try:
        parts = urlsplit(text.strip())
        is_web = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web:
        raise ValueError("is not a web address; write one that starts with http:// or https://")
    if "@" in parts.netloc:
        raise ValueError("has a name or password in it; take it out, and keep secrets in environment variables")
    return text.strip()


def shown(url: str) -> str:
    """An address for a message: without its query, which may hold a key."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"[:200]


def entity_id(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", entity := text.strip().lower()):
        raise ValueError(f"{quoted(text)} is not an entity; write its ID, like sensor.hall")
    return entity


def _variable(text: str) -> str:
    """A fault never repeats the text, which may be the secret itself."""
    if not re.fullmatch(r"[A-Za-z_]\w{0,63}", text, re.ASCII):
        raise ValueError("is not the name of an environment variable; give a name like HA_TOKEN, not the secret itself")
    return text


Address = Annotated[Text, AfterValidator(_address)]
Entity = Annotated[Text, AfterValidator(entity_id)]
Variable = Annotated[Text, AfterValidator(_variable)]
