<table>
% for order in orders:
<tr>
  <td>${order["id"]}</td>
  <td>${order["customer"] | h}</td>
  <td>${order["total"]}</td>
  <td>${order["weight"]}</td>
  <td>${order["placed"]}</td>
  <td>${order["shipped"]}</td>
</tr>
% endfor
</table>
