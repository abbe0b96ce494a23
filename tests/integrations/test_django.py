"""The template backend, in a real Django."""

import subprocess
import sys

from harness import write

PROGRAM = """
import django
from django.conf import settings
from django.shortcuts import render
from django.test import Client
from django.urls import path

options = {"context_processors": ["django.template.context_processors.debug"], "syntax": "modern"}
backend = {"BACKEND": "pspages.django.PSPTemplates", "DIRS": ["templates", "none"], "APP_DIRS": True, "OPTIONS": options}
settings.configure(
    DEBUG=True, SECRET_KEY="test", ALLOWED_HOSTS=["*"], INTERNAL_IPS=["127.0.0.1"], ROOT_URLCONF=__name__,
    INSTALLED_APPS=["shop"], TEMPLATES=[backend],
)
django.setup()
urlpatterns = [path("<name>", lambda request, name: render(request, f"shop/{name}.psp", {"who": "<"}))]
for name in "good", "fails", "wrong", "none":
    print(Client(raise_request_exception=False).get(f"/{name}", HTTP_ACCEPT="text/html").content.decode(), end="\\0")
reply = Client().get("/good")
print(reply.context["who"], *(template.name for template in reply.templates), end="")
"""


def test_pages_and_the_debug_page(tmp_path):
    write(tmp_path, {
        "shop/__init__.py": "",
        "templates/base.psp": '[<%@ block name="a" %><%@ endblock %>]',
        "shop/psp/shop/good.psp": '<%@ extends file="base.psp" %><%@ block name="a" %><%= who %> <%= debug %> <%= csrf_input %><%@ endblock %>',
        "shop/psp/shop/fails.psp": "a\n<%= 1 / 0 %>",
        "shop/psp/shop/wrong.psp": "a\n\n<%= 1 + %>",
    })  # fmt: skip
    printed = subprocess.check_output(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, text=True, timeout=120
    )
    good, fails, wrong, none, used = printed.split("\0")
    assert good.startswith('[&lt; True <input type="hidden" name="csrfmiddlewaretoken"')
    assert "fails.psp</code>, error at line <strong>2</strong>" in fails
    assert "wrong.psp</code>, error at line <strong>3</strong>" in wrong
    assert "TemplateDoesNotExist" in none and "templates/shop/none.psp" in none
    assert used == "< shop/good.psp base.psp"
