"""A publisher's reply that comes in pages, as one document."""

import json
import time
from typing import Any
from urllib.parse import urljoin

from dtu_pyomo.config.outside import shown
from dtu_pyomo.connectors import web
from dtu_pyomo.connectors.web import Host, Reply, WebError
from dtu_pyomo.tables.formats.raw import MAX_BYTES, MAX_DEPTH

MAX_PAGES = 500


def whole_reply(host: Host, url: str) -> bytes:
    """Each page names the next in a `Link` header, or under `next` in its JSON. The limits are for all together."""
    deadline, name = time.monotonic() + web.TIME_LIMIT_S, host.without_secrets(shown(url))
    pages: dict[str, Reply] = {}
    following: str | None = url
    while following:
        if following in pages or len(pages) == MAX_PAGES:
            raise WebError(
                f"{name}: its pages go round, or on past {MAX_PAGES}; ask it for {{start}} to {{end}} alone."
            )
        page = pages[following] = host.request(following, limit_s=deadline - time.monotonic())
        if sum(len(each.content) for each in pages.values()) > MAX_BYTES:
            raise WebError(f"{name}: its pages are larger than the limit of {MAX_BYTES / 1e6:g} MB; ask it for less.")
        following = page.next_url or _next_in(page)
    first, *rest = (page.content for page in pages.values())
    if not rest:
        return first
    if not _is_json(first):
        header = first.partition(b"\n")[0] + b"\n"
        return b"\n".join([first.rstrip(), *(page.removeprefix(header).rstrip() for page in rest)])
    document, *others = (page.json() for page in pages.values())
    for other in others:
        document = _joined(document, other)
    return json.dumps(document).encode()


def _is_json(content: bytes) -> bool:
    return content.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"[")


def _next_in(page: Reply) -> str | None:
    if not _is_json(page.content) or b'"next"' not in page.content or not isinstance(document := page.json(), dict):
        return None
    holders = (document, *map(document.get, ("links", "_links", "paging", "pagination")))
    link = next((each["next"] for each in holders if isinstance(each, dict) and each.get("next")), None)
    link = link.get("href") if isinstance(link, dict) else link
    return urljoin(page.url, link) if isinstance(link, str) else None


def _joined(first: Any, second: Any, depth: int = 0) -> Any:
    """Lists are added to, wherever they stand."""
    if isinstance(first, list) and isinstance(second, list):
        return first + second
    if isinstance(first, dict) and isinstance(second, dict) and depth < MAX_DEPTH:
        return second | {key: _joined(value, second.get(key), depth + 1) for key, value in first.items()}
    return first
