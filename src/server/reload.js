// Reloads the page when the site has changed since the page was made.
(() => {
  const url = document.currentScript.src.replace("reload.js", "events");
  let events;
  const listen = () => {
    // A hidden tab lets go, since a browser has only six connections for a server.
    events?.close();
    if (document.hidden) return;
    events = new EventSource(url);
    events.onmessage = () => {
      events.close();
      location.reload();
    };
  };
  document.addEventListener("visibilitychange", listen);
  listen();
})();
