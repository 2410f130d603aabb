<Package name="shop">
  <Class name="Item" isAbstract="true">
    <Attribute name="price" type="Int"/>
    <Operation name="scale"><Arg name="by"/></Operation>
  </Class>
  <Association name="holds"><End name="cart" type="Cart"/><End name="item" type="Item"/></Association>
</Package>
