// Loaded before the command, this prints the share of the process's life in which no worker had work.
const { Worker } = require("node:worker_threads");

const { postMessage } = Worker.prototype;
const watched = new WeakSet();
let [unanswered, since, shared] = [0, 0, 0];

function onAnswer(message) {
  if (message !== "ready" && --unanswered === 0) shared += performance.now() - since;
}

Worker.prototype.postMessage = function (message, ...rest) {
  if (!watched.has(this)) watched.add(this.on("message", onAnswer));
  if (message.type !== "begin" && unanswered++ === 0) since = performance.now();
  postMessage.call(this, message, ...rest);
};

process.on("exit", () => console.log(100 - (100 * shared) / performance.now()));
