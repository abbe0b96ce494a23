<ul>
% for person in people:
<li id="person-${person.id}">
  <h3>${person.name | h}</h3>
  <a href="mailto:${person.email | h}">Write</a>
  <address>${person.address.city | h}, ${person.address.country | h}</address>
% if person.is_admin:
  <b>Administrator</b>
% endif
  <p>${person.about | h}</p>
</li>
% endfor
</ul>
