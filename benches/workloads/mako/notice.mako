<p>Hello, ${user.name | h}!</p>
% if unread:
<p>You have ${unread} new messages.</p>
% endif
