document.querySelector("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const headers = { Authorization: `Bearer ${document.getElementById("token").value.trim()}` };
  const response = await fetch("/login", { method: "POST", headers }).catch(() => null);
  if (response?.ok) location.reload();
  else document.getElementById("refused").hidden = false;
});
