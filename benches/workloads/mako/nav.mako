<nav>
% for href, label in menu:
<a href="${href | h}">${label | h}</a>
% endfor
<span>Bonjour, ${user.name | h}</span>
</nav>
