<li\
% if task.is_done:
 class="done"\
% endif
><a href="${task.link | h}">${task.title | h}</a></li>
