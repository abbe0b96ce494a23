"""Directives that need no action, since they tune Apache itself or what pspages does anyway."""

import re

_IDLE = re.compile(
    r"""server(admin|alias|name|signature|tokens|limit)|namevirtualhost|listen\w*|loadmodule
    |user|group|pidfile|mutex|lockfile|default(runtimedir|icon)|timeout|\w*keepalive\w*
    |start(servers|threads)|(min|max)(spare\w+|clients|request\w+|connections\w+)|threads?\w+
    |log(level|format)|errorlog\w*|rewritelog\w*|hostnamelookups|usecanonicalname|traceenable
    |extendedstatus|allowoverride\w*|enable(mmap|sendfile)|fileetag|requestreadtimeout
    |addicon\w*|index(options|ignore)|readmename|headername|browsermatch\w*|typesconfig
    |define|addcharset|addencoding|addoutputfilterbytype|removetype
    |addlanguage|languagepriority|forcelanguagepriority|multiviewsmatch|mimemagicfile
    |ssl(engine|protocol|ciphersuite|honorcipherorder|options|session\w+|randomseed|passphrasedialog)
    |python(autoreload|interp\w+|optimize)|auth(basic)?(authoritative|provider)""",
    re.VERBOSE,
)


def is_idle(name: str) -> bool:
    return _IDLE.fullmatch(name) is not None
