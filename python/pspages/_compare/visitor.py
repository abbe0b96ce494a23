"""What a browser would keep and say in a visit to one server."""

import http.client
import http.cookiejar
import io
import urllib.request
import urllib.response
from typing import cast

from .client import Answer, Client
from .har import Entry
from .servers import Servers


class _OneServer(http.cookiejar.DefaultCookiePolicy):
    """A copy of a site may have another name and no TLS, and still set the cookies it did."""

    def _allow(self, *_: object, **__: object) -> bool:
        return True

    set_ok_domain = return_ok_domain = domain_return_ok = return_ok_secure = _allow


class Visitor:
    def __init__(self, servers: Servers, client: Client) -> None:
        self._servers, self._client = servers, client
        self._jar = http.cookiejar.CookieJar(_OneServer())
        self.cookies_ever_set: set[str] = set()

    def ask(self, entry: Entry) -> Answer:
        client = self._client
        request = urllib.request.Request(f"{client.origin}{entry.target.path}")
        headers = {
            name: self._readdressed(value) if name in ("Origin", "Referer") else value
            for name, value in entry.headers.items()
            if name not in client.headers
        }
        if cookies := self._cookies_for(request):
            headers["Cookie"] = cookies
        answer = self._servers.ask(client, entry.target, headers, entry.body)
        self._keep_cookies(request, answer)
        return answer

    def _readdressed(self, url: str) -> str:
        """Checks against forged requests hold these headers against the server's own address."""
        old = str(self._servers.old.origin)
        is_own = url == old or url.startswith(f"{old}/")
        return self._client.address + url.removeprefix(old) if is_own else url

    def _cookies_for(self, request: urllib.request.Request) -> str:
        """Those of --header last until the server sets their names."""
        self._jar.add_cookie_header(request)
        given = [
            pair.strip()
            for pair in self._client.headers.get("Cookie", "").split(";")
            if pair.partition("=")[0].strip() not in self.cookies_ever_set
        ]
        return "; ".join(filter(None, [request.get_header("Cookie"), *given]))

    def _keep_cookies(self, request: urllib.request.Request, answer: Answer) -> None:
        headers = http.client.HTTPMessage()
        for value in answer.set_cookies:
            headers["Set-Cookie"] = value
        response = urllib.response.addinfo(io.BytesIO(), headers)
        self._jar.extract_cookies(cast("http.client.HTTPResponse", response), request)
        self.cookies_ever_set |= answer.cookie_names
