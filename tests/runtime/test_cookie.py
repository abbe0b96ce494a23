import hashlib
import hmac

import pytest
from pspages._mod_python.Cookie import Cookie, CookieError, MarshalCookie, SignedCookie


def test_attributes():
    cookie = Cookie(
        "a", "b", path="/", Max_Age=5, secure=False, HttpOnly=True, samesite="Lax", expires=0
    )
    assert (
        str(cookie)
        == "a=b; path=/; expires=Thu, 01-Jan-1970 00:00:00 GMT; max-age=5; samesite=Lax; httponly"
    )
    with pytest.raises(AttributeError):
        cookie.colour = "red"
    for bad in (Cookie("a;b", ""), Cookie("a", "", path="/; secure")):
        with pytest.raises(CookieError):
            str(bad)


@pytest.mark.parametrize(
    "value", ["a; domain=example.org", ' "\\073 ', '"quoted"', "a=b c", "", "é€"]
)
def test_any_value_stays_a_value(value):
    assert ";" not in str(Cookie("n", value))
    assert Cookie.parse(str(Cookie("n", value)))["n"].value == value
    signed = SignedCookie.parse(str(SignedCookie("n", value, "k")), "k")["n"]
    assert (type(signed), signed.value) == (SignedCookie, value)


def test_signature():
    signature = hmac.new(b"k", b"text;n=v", hashlib.sha256).hexdigest()
    assert str(SignedCookie("n", "v", "k")) == f"n={signature}v"
    for forged in (f"m={signature}v", f"n={signature}w", "n=é"):
        assert [type(it) for it in SignedCookie.parse(forged, "k").values()] == [Cookie]
        assert SignedCookie.parse(forged, "k", Cookie.IGNORE) == {}
        with pytest.raises(CookieError):
            SignedCookie.parse(forged, "k", Cookie.EXCEPTION)


def test_only_signed_marshal_data_is_unmarshalled():
    header = str(MarshalCookie("n", {"a": [1]}, "k"))
    assert MarshalCookie.parse(header, "k")["n"].value == {"a": [1]}
    assert type(MarshalCookie.parse(header, "other")["n"]) is Cookie
    assert type(MarshalCookie.parse(str(SignedCookie("n", header[66:], "k")), "k")["n"]) is Cookie


def test_quotes_hold_a_value_together_but_never_swallow_the_next_cookie():
    values = {name: cookie.value for name, cookie in Cookie.parse('a="b;c"; d="e; f=g"; h').items()}
    assert values == {"a": '"b;c"', "d": '"e', "f": 'g"', "h": ""}
