"""Who may ask the console for anything: whoever has the run's token, on this computer's name.

Any web page that the user visits can send requests to 127.0.0.1. Such a page has no token. It also
gives itself away by its `Origin`, or by its `Host` if it has pointed a name of its own here.
"""

import hmac
import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

ADDRESS = '127.0.0.1'
_OWN_HOST = re.compile(r'(?:127\.0\.0\.1|localhost|\[::1\])(?::(\d{1,5}))?', re.ASCII)
"""With any port, since the near end of an SSH tunnel may have another."""


def gate(token: str) -> Middleware:
    def is_token(text: str) -> bool:
        return hmac.compare_digest(text.encode(errors='replace'), token.encode())

    @web.middleware
    async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get('Host', '')
        if not (own := _OWN_HOST.fullmatch(host)):
            raise web.HTTPForbidden(text='The console answers only as 127.0.0.1 or localhost.')
        if request.headers.get('Origin', f'http://{host}') != f'http://{host}':
            raise web.HTTPForbidden(text='The console answers only its own page.')
        cookie = f'adcs_console_{own[1]}'  # a browser shares its cookies among a host's ports
        if not is_token(request.query.get('token', request.cookies.get(cookie, ''))):
            raise web.HTTPForbidden(
                text='Open the whole address that this run printed in its terminal, with the '
                'token. Each run has a new one.'
            )
        response = await handler(request)
        if 'token' in request.query and not response.prepared:
            response.set_cookie(cookie, token, httponly=True, samesite='Strict')
        return response

    return admit
