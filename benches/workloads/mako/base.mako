<!doctype html>
<html lang="fr">
<head><meta charset="utf-8"><title>${title | h} – Épicerie</title></head>
<body>
<%include file="nav.mako"/>\
<main>
${self.body()}\
</main>
<footer>© Épicerie – données à jour</footer>
</body>
</html>
