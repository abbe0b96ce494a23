<%inherit file="frame.mako"/>\
<%namespace name="parts" file="parts.mako"/>\
<ul>
% for person in people:
${parts.card(person)}\
% endfor
</ul>
