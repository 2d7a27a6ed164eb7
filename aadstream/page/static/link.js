// Keeps a socket to the session open, and returns the function that sends it a command.
export function connect(onMessage, onClose, route = "updates") {
  let socket;
  function open() {
    socket = new WebSocket(`ws://${location.host}/${route}`);
    socket.onmessage = (event) => onMessage(JSON.parse(event.data));
    socket.onclose = () => {
      onClose();
      setTimeout(open, 2000);
    };
  }
  open();
  // `time` is when it happened, as `performance.now` counts. The session gets it on the clock that they share.
  return (name, value, time = performance.now()) => {
    const sharedTime = Date.now() - (performance.now() - time);
    if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify([name, value, sharedTime]));
  };
}
