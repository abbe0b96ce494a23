<%def name="row(number, label, link)">\
<tr>
  <th>${number}</th>
  <td><a href="${link | h}">${label | h}</a></td>
</tr>
</%def>\
<table>
% for number, label, link in links:
${row(number, label, link)}\
% endfor
</table>
