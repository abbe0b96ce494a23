<%
MENU = {
    "/form.psp": "Form",
    "/upload.psp": "Upload",
    "/errors.psp": "Errors",
    "/cart.psp": "Cart",
    "/members/": "Members",
}
-%>
<nav>
  <a class="brand" href="/">&lt;% pspages %&gt;</a>
<% for href, label in MENU.items(): -%>
  <a href="<%= href %>"<% if req.uri.startswith(href): %> aria-current="page"<% end %>><%= label %></a>
<% end -%>
</nav>
