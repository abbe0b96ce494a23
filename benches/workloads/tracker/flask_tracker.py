"""The login and the list page of the tracker in pages/, as a Flask application."""

import os
from contextlib import closing

import accounts
import tracker
from flask import Flask, Response, make_response, redirect, render_template, request, session
from werkzeug.wrappers import Response as AnyResponse

app = Flask(__name__)
app.secret_key = os.urandom(32)
app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True, "keep_trailing_newline": True}
app.jinja_env.globals.update(relpath=os.path.relpath, root=app.root_path)


@app.post("/login")
def login() -> AnyResponse:
    with closing(tracker.connect()) as db, db:
        if not accounts.may_log_in(db, request.form["name"], request.form["password"]):
            return Response(status=403)
    session["user"] = request.form["name"]
    return redirect("/issues/", 303)


@app.get("/issues/")
def issues() -> AnyResponse:
    if "user" not in session:
        return redirect("/login", 303)
    with closing(tracker.connect()) as db, db:
        found = tracker.issues(db, request.args.get("q", ""))
        response = make_response(render_template("issues.html", title="Issues", issues=found))
    response.vary.add("HX-Request")
    return response


@app.after_request
def add_headers(response: Response) -> Response:
    response.headers.update({"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY"})
    return response
