<%def name="card(person)">\
<li><a href="${person.link() | h}">${person.name | h}</a></li>
</%def>
