"""Running `open`, `preview --web` or `record --web`, and asking things of it."""

import asyncio
import json
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import aiohttp

from tests.support.tools import Running


class Page(Running):
    def __init__(self, *arguments, command="preview", **keywords):
        flag = "--no-browser" if command == "open" else "--web"
        super().__init__(command, flag, "--port", 0, *arguments, **keywords)
        self.url = self.process.stdout.readline().strip()

    def at(self, path):
        return self.url.replace("/?", f"{path}?")

    def fetch(self, path, data=None):
        return fetch(self.at(path), data)

    def ask(self, path, **body):
        """GET, or POST if there is a body."""
        return json.loads(self.fetch(path, json.dumps(body).encode() if body else None)[1])

    def camera(self, name):
        return json.loads(self.fetch("/status")[1])["cameras"][name]

    def health(self):
        return fetch(self.at("/healthz").partition("?")[0])

    def headers(self, path):
        with build_opener(ProxyHandler({})).open(self.at(path), timeout=30) as response:
            return response.headers

    def read_state(self):
        """The first message that the page's own script would get."""

        async def listen():
            async with (
                aiohttp.ClientSession() as client,
                client.ws_connect(self.at("/live")) as live,
            ):
                return await live.receive_json()

        return asyncio.run(listen())


def fetch(url, data=None):
    try:
        with build_opener(ProxyHandler({})).open(url, data, timeout=30) as response:
            return response.status, response.read()
    except HTTPError as error:
        with error:
            return error.status, error.read()
