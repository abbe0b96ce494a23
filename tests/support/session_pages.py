"""Pages that count in a session, and that hold its lock until they are told to go on."""

from harness import eventually

COUNT = "<% session['n'] = session.get('n', 0) + 1 %><%= session['n'] %>"
PAUSE = (
    "<%\nimport time\nopen('held', 'w').close()\nfor _ in range(3000):\n"
    "    if not os.path.exists('go'): time.sleep(0.01)\n\n%>"
)


def paused(pool, site, cookie, path="/p.psp"):
    reply = pool.submit(site.get, path, cookie)
    eventually((site.root / "held").exists)
    return reply
