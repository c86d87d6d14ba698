"""HEAD wherever there is GET, and a 405 that names every method of its path."""

from collections.abc import Sequence

from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class Methods:
    def __init__(self, app: ASGIApp, routes: Sequence[APIRoute]) -> None:
        self.app, self.routes = app, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        path = scope["path"].removeprefix(scope.get("root_path", ""))

        async def completed(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] == 405:
                MutableHeaders(scope=message)["allow"] = self._allowed(path)
            await send(message)

        # The server still sees HEAD, and so drops the body.
        inner = {**scope, "method": "GET"} if scope["method"] == "HEAD" else scope
        return await self.app(inner, receive, completed)

    def _allowed(self, path: str) -> str:
        matching = (route for route in self.routes if route.path_regex.match(path))
        methods = {method for route in matching for method in route.methods or ()} or {"GET"}
        return ", ".join(sorted(methods | ({"HEAD"} if "GET" in methods else set())))
