<p>Hello, ${name.title() | h}!</p>
