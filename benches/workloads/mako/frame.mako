<!doctype html>
<title>${title | h}</title>
<main>
${self.body()}\
</main>
