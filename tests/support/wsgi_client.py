"""Calls a WSGI application, under the standard library's validator."""

import io
from wsgiref.util import setup_testing_defaults
from wsgiref.validate import validator


def call(application, path, body=b"", **extra):
    environ = {"SCRIPT_NAME": "", "PATH_INFO": path, "QUERY_STRING": "", **extra}
    if body:
        environ |= {
            "REQUEST_METHOD": "POST",
            "CONTENT_LENGTH": str(len(body)),
            "wsgi.input": io.BytesIO(body),
        }
    setup_testing_defaults(environ)
    heads, written = [], []

    def start_response(status, headers):
        heads.append((int(status[:3]), dict(headers)))
        return written.append

    result = validator(application)(environ, start_response)
    written += result
    result.close()
    return *heads[0], b"".join(written)
