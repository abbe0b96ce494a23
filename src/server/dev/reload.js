// Reloads the page when the site has changed since the page was made.
(() => {
  if (window.pspReloads) return;
  window.pspReloads = true;
  const url = document.currentScript.src.replace("reload.js", "events");
  let events;
  const listen = () => {
    // A hidden tab lets go, and learns of a change when it is shown again.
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
