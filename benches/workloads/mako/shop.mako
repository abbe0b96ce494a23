<%inherit file="base.mako"/>\
<%def name="badge(text)"><span class="badge">${text | h}</span></%def>\
<h1>${title | h}</h1>
% for item in products:
<article id="p${item.id}">
<h2>${item.name | h}</h2>
<p>${item.description | h}</p>
<p class="price">${money(item.cents) | h}</p>
% if item.stock:
<p>${item.stock} en stock</p>
% else:
<p>${badge("Épuisé")}</p>
% endif
<ul>
% for tag in item.tags:
<li>${tag | h}</li>
% endfor
</ul>
</article>
% endfor
