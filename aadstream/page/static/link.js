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
  return (name, value) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify([name, value]));
}
