// Shows how much of a file has gone. Without it the form is sent in the usual way.
document.addEventListener("submit", (event) => {
  const form = event.target;
  const bar = form.querySelector("progress");
  if (!bar) return;
  event.preventDefault();
  const button = form.querySelector("button");
  const status = form.querySelector("[role=status]");
  const request = new XMLHttpRequest();
  request.upload.onprogress = (sent) => {
    bar.value = sent.loaded / sent.total;
    if (sent.loaded === sent.total) status.textContent = "Sent. Reading the file…";
  };
  request.onloadend = () => {
    button.disabled = false;
    if (request.status === 200) return location.assign(request.responseText);
    bar.hidden = true;
    const ours = request.getResponseHeader("Content-Type")?.startsWith("text/plain");
    status.textContent = ours ? request.responseText : "The file did not arrive. Try again.";
  };
  button.disabled = true;
  bar.hidden = false;
  status.textContent = "Sending…";
  request.open("POST", form.action);
  request.setRequestHeader("Accept", "text/plain");
  request.send(new FormData(form));
});
