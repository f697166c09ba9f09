"""Files at an http or https address, under the same limit of size as any other."""

import re
import time

from jaxhydro.common.errors import InputError, Unavailable
from jaxhydro.common.version import __version__
from jaxhydro.records.text import check_bytes

SILENT_SECONDS = 60.0
MOST_SECONDS = 600.0


def is_address(name: str) -> bool:
    """Whether this is a web address, not a path."""
    return re.match(r"(?i)[a-z][a-z0-9]+://", name) is not None


def public_name(address: str) -> str:
    """An address without its query or password, either of which may be a secret."""
    return re.sub(r"(?<=://)[^/]*@", "", re.split(r"[?#]", address, maxsplit=1)[0], count=1)


def download(address: str) -> bytes:
    """The bytes at an address."""
    # Slow to import, and seldom needed.
    import http.client
    import urllib.error
    import urllib.parse
    import urllib.request as web

    name = public_name(address)
    if not re.match(r"(?i)https?://[^/@]+(/|$)", address):
        raise InputError(f"{name} is not a plain http or https address. Download the file, and give its path.")
    # With no handler for ftp or file, a redirection cannot lead to either.
    opener = web.OpenerDirector()
    for handler in (web.ProxyHandler, web.HTTPHandler, web.HTTPSHandler, web.HTTPRedirectHandler, web.UnknownHandler):
        opener.add_handler(handler())
    opener.add_handler(web.HTTPDefaultErrorHandler())
    opener.add_handler(web.HTTPErrorProcessor())
    opener.addheaders = [("User-Agent", f"jaxhydro/{__version__}")]
    data, deadline = bytearray(), time.monotonic() + MOST_SECONDS
    try:
        with opener.open(urllib.parse.quote(address, safe="%/:=&?~#+!$,;'@()*[]"), timeout=SILENT_SECONDS) as reply:
            check_bytes(promised := reply.length or 0, name)
            while chunk := reply.read1(1 << 20):
                data += chunk
                check_bytes(len(data), name)
                if time.monotonic() > deadline:
                    raise Unavailable(f"{name} took over {MOST_SECONDS:g} s. Download the file, and give its path.")
    except InputError:
        raise
    except urllib.error.HTTPError as error:
        error.close()
        kind = Unavailable if error.code >= 500 or error.code == 429 else InputError
        raise kind(f"{name} answered {error.code} ({' '.join(error.reason.split())}). Check the address.") from None
    except (ValueError, http.client.InvalidURL):
        raise InputError(f"{name} is not a valid address.") from None
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        words = f"no answer in {SILENT_SECONDS:g} s" if isinstance(cause, TimeoutError) else cause
        raise Unavailable(f"Cannot download {name}: {words}. Check the address and the connection.") from None
    if len(data) < promised:
        raise Unavailable(f"The download of {name} stopped after {len(data):,} of {promised:,} bytes. Try it again.")
    return bytes(data)
