<table>\
% for row in rows:
<tr>\
% for cell in row:
<td>${cell | h}</td>\
% endfor
</tr>\
% endfor
</table>
