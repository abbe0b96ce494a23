<nav>
<% for href, label in menu: -%>
<a href="<%= href %>"><%= label %></a>
<% end -%>
<span>Bonjour, <%= user.name %></span>
</nav>
