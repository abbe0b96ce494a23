"""The classes of the values that pages are handed, under the names that pickles give them.

Any program that can import pspages can read such a pickle, with no site and no ``mod_python``.
"""

from pspages._errors import SessionError, SessionsDisabled
from pspages._http.file_info import FileInfo
from pspages._http.form import Field, FieldList, FieldStorage, Flag, StringField
from pspages._mod_python.Cookie import Cookie, CookieError, MarshalCookie, SignedCookie
from pspages._native import SERVER_RETURN, Refused, table

__all__ = [
    "SERVER_RETURN",
    "Cookie",
    "CookieError",
    "Field",
    "FieldList",
    "FieldStorage",
    "FileInfo",
    "Flag",
    "MarshalCookie",
    "Refused",
    "SessionError",
    "SessionsDisabled",
    "SignedCookie",
    "StringField",
    "table",
]
