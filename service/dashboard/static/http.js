// A response that went well, or an error that says what the service said.
export async function answerTo(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("The service does not answer.");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `The service answered ${response.status}.`);
}
