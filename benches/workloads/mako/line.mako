<p>Hello, ${name | h}!</p>
